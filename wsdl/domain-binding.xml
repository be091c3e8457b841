<wsdl:binding name="{port}_Binding" type="tns:{type}">
  <wsp:PolicyReference URI="#{port}_Policy"/>
  <soap12:binding transport="http://schemas.xmlsoap.org/soap/http" style="document"/>
  <wsdl:operation name="Issue">
    <soap12:operation soapAction="{trust}/RST/Issue" style="document"/>
    <wsdl:input>{parts}<soap12:body use="literal"/></wsdl:input>
    <wsdl:output>{parts}<soap12:body use="literal"/></wsdl:output>
  </wsdl:operation>
  <wsdl:operation name="Validate">
    <soap12:operation soapAction="{trust}/RST/Validate" style="document"/>
    <wsdl:input>{parts}<soap12:body use="literal"/></wsdl:input>
    <wsdl:output>{parts}<soap12:body use="literal"/></wsdl:output>
  </wsdl:operation>
  <wsdl:operation name="Renew">
    <soap12:operation soapAction="{trust}/RST/Renew" style="document"/>
    <wsdl:input>{parts}<soap12:body use="literal"/></wsdl:input>
    <wsdl:output>{parts}<soap12:body use="literal"/></wsdl:output>
  </wsdl:operation>
  <wsdl:operation name="Cancel">
    <soap12:operation soapAction="{trust}/RST/Cancel" style="document"/>
    <wsdl:input>{parts}<soap12:body use="literal"/></wsdl:input>
    <wsdl:output>{parts}<soap12:body use="literal"/></wsdl:output>
  </wsdl:operation>
</wsdl:binding>
