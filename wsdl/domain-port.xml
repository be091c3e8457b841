<wsdl:port name="{port}" binding="tns:{port}_Binding">
  <soap12:address location="{address}"/>
  <wsa:EndpointReference>
    <wsa:Address>{address}</wsa:Address>
    {identity}
  </wsa:EndpointReference>
</wsdl:port>
